"""The small numbers that guard against rounding error. All but the last are on the unit scale."""

# A mean this close to the target has reached it, so that rounding cannot move an estimate.
ROUNDING = 1e-10
# A smaller slope, length or share counts as none.
NEGLIGIBLE = 1e-9
# A difference of this share of two numbers is left by the arithmetic that led to them.
RELATIVE_ERROR = 1e-12
# Added to a denominator that may be zero, or to the argument of a logarithm.
TINY = 1e-100
