"""Steps that turn a cube into another cube on the same grid."""
