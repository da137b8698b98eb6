{min(3, 1, 2), max(1.0, 2.5), abs(-3), abs(-0.5)};  // => {1, 2.5, 3, 0.5}
min(1, 2.0);  // => raises E_TYPE
{floatstr(2.5, 0), floatstr(1234.5678, 2), floatstr(1234.5678, 2, 1), floatstr(0.1, 30)};  // => {"2", "1234.57", "1.23e+03", "0.100000000000000005551"}  // lambdamoo => {"2", "1234.57", "1.23e+03", "0.1000000000000000056"}
floatstr(1.0, -1);  // => raises E_INVARG
{sqrt(2.0), sin(1.0), atan(1.0), atan(1.0, -1.0), log10(1000.0), ceil(-0.5), trunc(-2.7)};  // => {1.4142135623731, 0.841470984807897, 0.785398163397448, 2.35619449019234, 3.0, -0.0, -2.0}
sqrt(-1.0);  // => raises E_INVARG
asin(2.0);  // => raises E_INVARG
log(0.0);  // => raises E_FLOAT
exp(710.0);  // => raises E_FLOAT
exp(-800.0);  // => raises E_FLOAT
random(1);  // => 1
random(-1);  // => raises E_INVARG
random(5, 5);  // => 5  // lambdamoo => raises E_ARGS
length(ctime(0)) > 24;  // => 1
