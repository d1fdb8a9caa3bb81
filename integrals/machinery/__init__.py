"""What all three packages stand on, and no physics: threads, MPI, reading text, writing files."""
