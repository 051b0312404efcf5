"""Use a model outside raymotion: predict from a capture file into BVH files, or export the model itself."""
