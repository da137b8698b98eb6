`1 / 0 ! ANY';  // => E_DIV
`1 / 0 ! E_TYPE, E_DIV => "caught"';  // => "caught"
`1 / 0 ! E_TYPE => "missed"';  // => raises E_DIV
codes = {E_RANGE};
`{}[1] ! @codes => `unbound ! E_VARNF'';  // => E_VARNF
`raise("custom") ! "CUSTOM" => "any value is a code"';  // => "any value is a code"
`5 ! 1 / 0';  // => raises E_DIV
