"""From a conductivity as users give it to its values at a mesh's quadrature points."""
