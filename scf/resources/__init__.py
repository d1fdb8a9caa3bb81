"""What a calculation may take of the machine: threads, memory and a folder for the cache."""
