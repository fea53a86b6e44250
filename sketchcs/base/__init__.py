"""What every layer needs: errors, compilation, hashing, and checks of numbers and sizes."""
