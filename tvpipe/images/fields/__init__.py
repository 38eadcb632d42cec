"""The formats of single fields. Each imports its library only when such a file is met."""
