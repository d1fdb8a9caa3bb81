"""What a calculation takes of the machine: threads, memory, time and a folder for the cache."""
