"""The SCF loop and its parts. One loop serves closed and open shells: spin is the first axis."""
