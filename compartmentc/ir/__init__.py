"""The intermediate representation: frozen expressions and the System, with the algebra that works on them."""
