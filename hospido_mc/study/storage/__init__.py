"""Result folders: what they hold, and how it is kept safe."""
