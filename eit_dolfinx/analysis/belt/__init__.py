"""From the frames of a belt, voltages or a maker's images, to Z and the spans that are spoilt."""
