"""The equations of a large model, in the forms that iterations work on."""
