"""From UFL forms to matrices."""
