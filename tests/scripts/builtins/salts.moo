// only: toaststunt
{salt("", "ab"), salt("$1$", "abcdef"), salt("$6$rounds=2000$", "abcdefg"), salt("$2a$", "0123456789abcdef")};  // => {"VW", "$1$V7qMYJaN", "$6$rounds=2000$V7qMYJaN", "$2a$05$KBCwKxOzLha2MUDgW0PjXe"}
salt("$2a$", "short");  // => raises E_INVARG
crypt(chr(163, "a", 200), "$2x$04$KRGxLBS0Lxe3KBCwKxOzLe");  // => "$2x$04$KRGxLBS0Lxe3KBCwKxOzLeE9UnsPrBEo74FBChcteQAvB1pLm58TG"
hash = argon2("secret", "saltsalt", 1, 16, 2);
hash;  // => "$argon2id$v=19$m=16,t=1,p=2$c2FsdHNhbHQ$flENnhPssu5MbMZXOXcvvP9c8ZBwFNVkyH7JVpL4NR4"
{argon2_verify(hash, "secret"), argon2_verify(hash, "Secret"), argon2_verify("junk", "secret")};  // => {1, 0, 0}
argon2("secret", "salt");  // => ["error" -> E_INVIND, "message" -> "Salt is too short"]
set_task_perms(this);
crypt("secret", "$5$rounds=1000$salt");  // => raises E_PERM
argon2("secret", "saltsalt");  // => raises E_PERM
