"""Result folders: the files that they hold, and the checks that keep those safe."""
