"""What a careful ecologist would look for in a table. Nothing here changes the data unasked."""
