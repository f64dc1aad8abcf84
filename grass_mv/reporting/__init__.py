"""What a curve says about itself: diagnostics, warnings with their causes, and plots."""
