text = "hello";
text[1];  // => "h"
text[$];  // => "o"
text[6];  // => raises E_RANGE
text[2..4];  // => "ell"
text[4..3];  // => ""
text[2..9];  // => raises E_RANGE
text[1] = "J";
text;  // => "Jello"
text[1] = "ab";  // => raises E_INVARG
text[1] = 1;  // => raises E_TYPE
text[2..$ - 1] = "--";
text;  // => "J--o"
