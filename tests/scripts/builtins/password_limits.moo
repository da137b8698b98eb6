// only: stampede
hash = crypt("secret", "a1");
crypt("secret", hash) == hash;  // => 1
crypt("secret", "$2b$31$KRGxLBS0Lxe3KBCwKxOzLe");  // => raises E_QUOTA
crypt("secret", "$6$rounds=999999999$salt");  // => raises E_QUOTA
crypt("secret", "_zzzzsalt");  // => raises E_QUOTA
crypt("secret", "$y$jZT$salt");  // => raises E_QUOTA
crypt("secret", "$7$U6..../....salt");  // => raises E_QUOTA
crypt("secret", "$sha1$999999999$salt");  // => raises E_QUOTA
