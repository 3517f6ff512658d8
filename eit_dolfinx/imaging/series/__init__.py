"""Many frames, by one linear map."""
