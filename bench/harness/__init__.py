"""What the sections share: running programs, making inputs and recording figures."""
