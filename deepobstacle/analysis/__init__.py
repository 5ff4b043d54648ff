"""What a run is worth: errors, the bound, values at points, figures and export."""
