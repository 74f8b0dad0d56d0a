/* Domain names in wire form, uncompressed: length-prefixed labels, then a zero. Any thread. */
#pragma once

#include "base/ip.h"
#include "dns/protocol.h"

#define DNS_NAME_TEXT_MAX 1024 /**< Holds a name whose every byte is escaped. */

/** Bytes, the final zero included. */
size_t dns_name_size(const uint8_t *name);
/** The size of the valid, uncompressed name at the start of untrusted @p data, or 0. */
size_t dns_name_measure(const uint8_t *data, size_t available);
unsigned dns_name_label_count(const uint8_t *name);
/** Copies @p name in lower case and returns its size. @p out may be @p name. */
size_t dns_name_lower(uint8_t *out, const uint8_t *name);
/** Ignores case. */
bool dns_name_equal(const uint8_t *a, const uint8_t *b);
/** Whether @p name is @p zone or below it. Ignores case. */
bool dns_name_is_within(const uint8_t *name, const uint8_t *zone);

/**
 * Reads "www.example.com", with or without the last dot, in any case, with \DDD and \X escapes
 * or international labels (which become punycode). "." is the root.
 * @return The size of the lower-cased name in @p out, or -EINVAL.
 */
int dns_name_parse(const char *text, uint8_t out[DNS_NAME_MAX]);

/**
 * Writes a name without its last dot ("." for the root). Every byte but letters, digits and
 * "-_*" and "/" becomes \DDD, so the text is safe in any log, file or reply. Returns @p text.
 */
const char *dns_name_format(const uint8_t *name, char text[DNS_NAME_TEXT_MAX]);

/** The name under in-addr.arpa or ip6.arpa. Returns its size. */
size_t dns_name_of_address(const struct ip *ip, uint8_t out[DNS_NAME_MAX]);
/** The reverse, for a lower-cased name. False unless it names one whole address. */
bool dns_name_to_address(const uint8_t *name, struct ip *ip);
