#include "listen/padding.h"

#include "dns/reader.h"

enum {
	OPTION_PADDING = 12,
	OPTION_HEADER_SIZE = 4,
};

/** @return The size of the options if the message ends with an OPT record, else -1. */
static int final_options_size(const uint8_t *message, size_t size)
{
	struct dns_reader reader;
	struct dns_record record = { 0 };
	int options_size = -1;

	if (dns_reader_init(&reader, message, size))
		return -1;
	while (dns_reader_next(&reader, &record))
		options_size = record.type == DNS_TYPE_OPT ? record.data_size : -1;
	return reader.failed ? -1 : options_size;
}

bool padding_wanted(const uint8_t *query, size_t size)
{
	int options_size = final_options_size(query, size);

	for (size_t at = size - (size_t)MAX(options_size, 0); at + OPTION_HEADER_SIZE <= size;
	     at += OPTION_HEADER_SIZE + load_be16(query + at + 2)) {
		if (load_be16(query + at) == OPTION_PADDING)
			return true;
	}
	return false;
}

size_t padding_add(const uint8_t *reply, size_t size, uint8_t out[DNS_MESSAGE_MAX])
{
	int options_size = final_options_size(reply, size);
	size_t padded = roundup(size + OPTION_HEADER_SIZE, PADDING_BLOCK);

	memcpy(out, reply, size);
	if (options_size < 0 || padded > DNS_MESSAGE_MAX)
		return size;
	store_be16(out + size - options_size - 2, (uint16_t)(options_size + padded - size));
	memset(out + size, 0, padded - size);
	store_be16(out + size, OPTION_PADDING);
	store_be16(out + size + 2, (uint16_t)(padded - size - OPTION_HEADER_SIZE));
	return padded;
}
