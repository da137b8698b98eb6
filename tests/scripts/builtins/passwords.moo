crypt("secret", "ab");  // => "abNANd1rDfiNc"
crypt("a longer secret", "abcdefghijklmn");  // => "abkcfEndDLESYbbZcP2x1qb6"
crypt("secret", "$1$salt");  // => "$1$salt$ez2vlPGdaLYkJam5pWs/Y1"
crypt("secret", "$5$rounds=1000$salt");  // => "$5$rounds=1000$salt$CCvcOM6b7TEJDPb37Aec/9UpOg4QhPNAxPpL9ZzjTB7"
crypt("secret", "$6$salt")[1..40];  // => "$6$salt$egUxKNxDs8kPfh8iPMNcosMhb2eWah6d"
crypt("secret", "$2y$04$KRGxLBS0Lxe3KBCwKxOzLe");  // => "$2y$04$KRGxLBS0Lxe3KBCwKxOzLeJ3T8gGXNBZh6dcJ/1XMOApQ/2xNezZe"
crypt("secret", "a:");  // => "*0"
hash = crypt("secret");
crypt("secret", hash[1..2]) == hash;  // => 1
{crypt("secret", "$6$my_salt")[1..30], crypt("secret", "$5$a-b=c")[1..30], crypt("secret", "$1$a+b@c")};  // => {"$6$my_salt$ErehmeNDVzHsPq/1stR", "$5$a-b=c$eWxdFVrbqufQx7xZXRS8K", "$1$a+b@c$4V3NL48ukhoTMLYeTUEIP1"}
{crypt("secret", "$6$")[1..30], crypt("secret", "$5$a_salt_that_is_too_long$x")[1..30], crypt("", "$1$")};  // => raises E_INVARG  // lambdamoo => {"$6$$2M9DchxW4txWyTYoZrH9D3VvAA", "$5$a_salt_that_is_t$rBz3SfpRl3", "$1$$qRPK7m23GJusamGpoGLby/"}
{crypt("secret", "$6$a:b"), crypt("secret", "$6$a b"), crypt("secret", "a_")};  // => {"*0", "*0", "*0"}
crypt("secret", "_J9..salt");  // => "_J9..saltLXKE4peqNCg"
