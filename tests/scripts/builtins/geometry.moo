// only: toaststunt
{round(2.5), round(-2.5), cbrt(27.0), atan2(1.0, 2.0), asinh(0.5), acosh(1.5), atanh(0.5)};  // => {3.0, -3.0, 3.0, 0.463647609000806, 0.481211825059603, 0.962423650119207, 0.549306144334055}
atanh(1.0);  // => raises E_FLOAT
distance({0, 0.0}, {3, 4});  // => 5.0
distance({0}, {"x"});  // => raises E_TYPE
relative_heading({0.0, 0.0, 0.0}, {0.0, 1.0, 0.0});  // => {89, 0}
relative_heading({0.0, 0.0, 0.0}, {1.0, -2.0, 3.0});  // => {296, 53}
frandom(2.0, 2.0);  // => 2.0
length(decode_binary(random_bytes(20), 1));  // => 20
random_bytes(10001);  // => raises E_INVARG
