"""The shield of a system of equations: in our env, or around any other."""
