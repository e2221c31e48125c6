"""The spline's model: a curve whose log slope is a Gaussian process, and noise that follows it."""
