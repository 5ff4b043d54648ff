"""What a trained rule for stopping is worth: the price interval, the deltas, the pictures."""
