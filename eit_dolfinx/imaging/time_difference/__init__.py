"""Time-difference imaging: many frames, all by one linear map."""
