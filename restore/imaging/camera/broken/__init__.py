"""Find the values that no blurred scene could have made."""
