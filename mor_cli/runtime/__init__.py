"""What a job needs of the machine: memory and cores, timings and warnings, atomic writes."""
