"""The bootstrap. It refits through a function that it is handed."""
