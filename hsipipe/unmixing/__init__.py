"""What each pixel is made of: endmembers and abundances."""
