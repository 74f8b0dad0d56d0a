/* Types, rcodes and record data as text. Any thread; allocates. */
#pragma once

#include "base/strbuf.h"
#include "dns/reader.h"

#define DNS_MNEMONIC_MAX 16

/** "aaaa", "TYPE65" or "65". @return The type, or -EINVAL. */
int dns_type_parse(const char *text);
const char *dns_type_format(uint16_t type, char text[DNS_MNEMONIC_MAX]);

/** "nxdomain" or "3", up to 15. @return The rcode, or -EINVAL. */
int dns_rcode_parse(const char *text);
const char *dns_rcode_format(unsigned rcode, char text[DNS_MNEMONIC_MAX]);

/** Appends the record's data as in a zone file: printable ASCII on one line. */
void dns_record_format_data(const struct dns_record *record, struct strbuf *out);
