/* Reads the records of any message, trusting nothing in it. Any thread. */
#pragma once

#include "dns/name.h"

/** Room for record data that holds names, once they are uncompressed. */
#define DNS_RDATA_UNPACKED_MAX 1280

struct dns_record {
	enum dns_section section;
	uint16_t type, class;
	uint32_t ttl;
	const uint8_t *name; /**< Uncompressed, in the sender's case. */
	const uint8_t *data; /**< Names in it are uncompressed. */
	uint16_t data_size;
};

struct dns_reader {
	uint16_t id, flags;
	bool has_question;
	uint16_t question_type, question_class;
	uint8_t question_name[DNS_NAME_MAX];
	bool failed; /**< The message is malformed. Check it after the last record. */

	/* Private. */
	const uint8_t *message;
	size_t size, position;
	uint16_t left[3];
	uint8_t name[DNS_NAME_MAX];
	uint8_t unpacked[DNS_RDATA_UNPACKED_MAX];
};

/** Reads the header and at most one question. @return 0 or -EBADMSG. Borrows @p message. */
int dns_reader_init(struct dns_reader *reader, const uint8_t *message, size_t size);

/** False at the end and on failure. @p record is valid until the next call. */
bool dns_reader_next(struct dns_reader *reader, struct dns_record *record);

/** Whether @p record is a signature over records of @p type. */
static inline bool dns_record_signs(const struct dns_record *record, uint16_t type)
{
	return record->type == DNS_TYPE_RRSIG && record->data_size >= 2 &&
	       load_be16(record->data) == type;
}
