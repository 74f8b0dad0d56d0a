"""The zones that the tests' NSD serves. `signed.test` is `example.test` with signatures."""

HEAD = """\
$TTL 300
@           SOA   ns hostmaster 1 3600 600 86400 60
@           NS    ns
ns          A     192.0.2.53
"""

RECORDS = """\
@           MX    10 mail
mail        A     192.0.2.25
www         A     192.0.2.1
www         AAAA  2001:db8::1
www         TXT   "hello"
www         HTTPS 1 . alpn=h2 ipv4hint=192.0.2.1
v4only      A     192.0.2.4
multi       A     192.0.2.11
multi       A     192.0.2.12
multi       A     192.0.2.13
zero    0   A     192.0.2.10
short   2   A     192.0.2.2
long  86400 A     192.0.2.3
alias       CNAME www
chain   200 CNAME chain2
chain2  100 CNAME alias
dangling    CNAME missing
*.wild      A     192.0.2.42
*.wild      AAAA  2001:db8::42
_dns._udp   SRV   0 0 53 ns
"""

#: TXT sets of 200-byte strings: about 900, 3,400 and 53,000 bytes in a reply.
LARGE_SETS = {"medium": 4, "large": 16, "huge": 250}

EXAMPLE = HEAD + RECORDS + "".join(f'{owner} TXT "{index:03}{"x" * 197}"\n'
                                   for owner, count in LARGE_SETS.items()
                                   for index in range(count))

SIGNED = HEAD + RECORDS
