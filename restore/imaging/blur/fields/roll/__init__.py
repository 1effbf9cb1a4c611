"""Finding how a camera rolled. `rotation.find_rotation` is the way in."""
