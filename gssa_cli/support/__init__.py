"""What all parts share: errors, limits of size, safe writing of files, the cache and the shipped examples."""
