crypt("secret", "ab");  // => "abNANd1rDfiNc"
crypt("a longer secret", "abcdefghijklmn");  // => "abkcfEndDLESYbbZcP2x1qb6"
crypt("secret", "$1$salt");  // => "$1$salt$ez2vlPGdaLYkJam5pWs/Y1"
crypt("secret", "$5$rounds=1000$salt");  // => "$5$rounds=1000$salt$CCvcOM6b7TEJDPb37Aec/9UpOg4QhPNAxPpL9ZzjTB7"
crypt("secret", "$6$salt")[1..40];  // => "$6$salt$egUxKNxDs8kPfh8iPMNcosMhb2eWah6d"
crypt("secret", "$2y$04$KRGxLBS0Lxe3KBCwKxOzLe");  // => "$2y$04$KRGxLBS0Lxe3KBCwKxOzLeJ3T8gGXNBZh6dcJ/1XMOApQ/2xNezZe"
crypt("secret", "a:");  // => "*0"
hash = crypt("secret");
crypt("secret", hash[1..2]) == hash;  // => 1
