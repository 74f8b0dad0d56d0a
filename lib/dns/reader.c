#include "dns/reader.h"

#include <errno.h>

#include "dns/rdata_layout.h"

enum {
	POINTER_BITS = 0xc0,
	POINTERS_MAX = 128,
	RECORD_FIXED_SIZE = 10
};

/*
 * Unpacks the name at *position, which must lie before `end`, and moves past it. Returns its size,
 * or 0. Pointers must lead ever further back, so they cannot loop.
 */
static size_t read_name(const uint8_t *message, size_t *position, size_t end, uint8_t *out)
{
	size_t at = *position, start = at, size = 0;
	unsigned pointers = 0;

	while (at < end) {
		uint8_t length = message[at];

		if (length >= POINTER_BITS) {
			if (end - at < 2 || pointers == POINTERS_MAX)
				return 0;
			if (pointers++ == 0)
				*position = at + 2;
			at = load_be16(message + at) & 0x3fff;
			if (at >= start || at < DNS_HEADER_SIZE)
				return 0;
			start = at;
			continue;
		}
		if (length > DNS_LABEL_MAX || length >= end - at || size + length >= DNS_NAME_MAX)
			return 0;
		memcpy(out + size, message + at, length + 1U);
		size += length + 1U;
		at += length + 1U;
		if (length == 0) {
			if (!pointers)
				*position = at;
			return size;
		}
	}
	return 0;
}

int dns_reader_init(struct dns_reader *reader, const uint8_t *message, size_t size)
{
	reader->failed = true;
	reader->has_question = false;
	if (size < DNS_HEADER_SIZE || load_be16(message + DNS_AT_QDCOUNT) > 1)
		return -EBADMSG;

	reader->message = message;
	reader->size = size;
	reader->position = DNS_HEADER_SIZE;
	reader->id = load_be16(message + DNS_AT_ID);
	reader->flags = load_be16(message + DNS_AT_FLAGS);
	reader->left[DNS_ANSWER] = load_be16(message + DNS_AT_ANCOUNT);
	reader->left[DNS_AUTHORITY] = load_be16(message + DNS_AT_NSCOUNT);
	reader->left[DNS_ADDITIONAL] = load_be16(message + DNS_AT_ARCOUNT);
	if (load_be16(message + DNS_AT_QDCOUNT) == 1) {
		if (!read_name(message, &reader->position, size, reader->question_name) ||
		    size - reader->position < 4)
			return -EBADMSG;
		reader->question_type = load_be16(message + reader->position);
		reader->question_class = load_be16(message + reader->position + 2);
		reader->position += 4;
		reader->has_question = true;
	}
	reader->failed = false;
	return 0;
}

static bool unpack_data(struct dns_reader *reader, const char *layout, struct dns_record *record)
{
	size_t at = reader->position, end = at + record->data_size, size = 0;

	for (; *layout; layout++) {
		size_t field;

		if (at >= end)
			return false;
		if (*layout == 'N' || *layout == 'n') {
			field = read_name(reader->message, &at, end, reader->unpacked + size);
			if (!field)
				return false;
		} else {
			field = *layout == 's' ? reader->message[at] + 1U : (size_t)(*layout - '0');
			if (field > end - at)
				return false;
			memcpy(reader->unpacked + size, reader->message + at, field);
			at += field;
		}
		size += field;
	}
	record->data = reader->unpacked;
	record->data_size = (uint16_t)size;
	return at == end;
}

static bool has_valid_address(const struct dns_record *record)
{
	if (record->class != DNS_CLASS_IN)
		return true;
	if (record->type == DNS_TYPE_A)
		return record->data_size == 4;
	return record->type != DNS_TYPE_AAAA || record->data_size == 16;
}

static bool read_record(struct dns_reader *reader, struct dns_record *record)
{
	if (!read_name(reader->message, &reader->position, reader->size, reader->name) ||
	    reader->size - reader->position < RECORD_FIXED_SIZE)
		return false;

	const uint8_t *fixed = reader->message + reader->position;

	record->name = reader->name;
	record->type = load_be16(fixed);
	record->class = load_be16(fixed + 2);
	record->ttl = load_be32(fixed + 4);
	record->data_size = load_be16(fixed + 8);
	record->data = fixed + RECORD_FIXED_SIZE;
	reader->position += RECORD_FIXED_SIZE;

	const char *layout = dns_rdata_layout(record->type);
	size_t end = reader->position + record->data_size;

	if (end > reader->size || (layout && !unpack_data(reader, layout, record)))
		return false;
	reader->position = end;
	return has_valid_address(record);
}

bool dns_reader_next(struct dns_reader *reader, struct dns_record *record)
{
	for (int section = DNS_ANSWER; section <= DNS_ADDITIONAL && !reader->failed; section++) {
		if (reader->left[section] == 0)
			continue;
		reader->left[section]--;
		record->section = (enum dns_section)section;
		reader->failed = !read_record(reader, record);
		return !reader->failed;
	}
	return false;
}
