"""Tools on CasADi expressions and on sparse structure. They know nothing of networks."""
