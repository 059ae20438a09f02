"""One file for each thing that the model knows about. `model/effects.py` lists them."""
