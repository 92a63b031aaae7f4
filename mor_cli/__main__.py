from mor_cli.commands import main

main(prog_name="mor")
