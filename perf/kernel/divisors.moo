# Euclid's algorithm and trial division: remainders by values that are not constants.
@expect {152231, 4203}
@verb main
coprime = 0;
for a in [1..500]
  for b in [1..500]
    m = a;
    n = b;
    while (n)
      rest = m % n;
      m = n;
      n = rest;
    endwhile
    coprime = coprime + (m == 1);
  endfor
endfor
primes = 0;
for n in [2..40000]
  d = 2;
  while (d * d <= n && n % d)
    d = d + 1;
  endwhile
  primes = primes + (d * d > n);
endfor
return {coprime, primes};
