// Equal literals share one entry, so a verb's first zero decides the sign of the others.
{-0.0, 0.0};  // => {-0.0, -0.0}
this:positive_first();  // => {0.0, 0.0}

@verb positive_first
return {0.0, -0.0};
