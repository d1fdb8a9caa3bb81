"""Linear response: the equations of Casida, on the kernels of whatever terms a model has.

A vector holds one amplitude for each pair of an occupied and an empty orbital.
"""
