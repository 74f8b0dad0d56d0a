#include "dns/builder.h"

#include "base/alloc.h"
#include "dns/rdata_layout.h"

enum {
	POINTER = 0xc000,
	POINTER_REACH = 0x4000,
	SUFFIXES_MAX = 256,
	RECORDS_MAX = DNS_MESSAGE_MAX / 11,
};

/* The tail of a name that is in the message already. */
struct suffix {
	uint16_t at, size;
};

struct dns_builder {
	size_t size, records_at, suffix_count;
	uint16_t counts[2];
	uint8_t flags;
	bool compress, overflowed;
	struct suffix suffixes[SUFFIXES_MAX];
	uint16_t ttl_offsets[RECORDS_MAX];
	uint8_t message[DNS_MESSAGE_MAX];
	uint8_t source[DNS_MESSAGE_MAX]; /* An answer being rebuilt, as a message. */
	uint8_t result[sizeof(struct dns_answer) + DNS_MESSAGE_MAX + sizeof(uint16_t[RECORDS_MAX])];
};

struct dns_builder *dns_builder_new(void)
{
	return xmalloc(sizeof(struct dns_builder));
}

void dns_builder_free(struct dns_builder *builder)
{
	free(builder);
}

static void put(struct dns_builder *builder, const void *data, size_t size)
{
	if (size > DNS_MESSAGE_MAX - builder->size)
		builder->overflowed = true;
	if (builder->overflowed || size == 0)
		return;
	memcpy(builder->message + builder->size, data, size);
	builder->size += size;
}

static void put_u16(struct dns_builder *builder, uint16_t value)
{
	uint16_t big_endian = htobe16(value);

	put(builder, &big_endian, sizeof(big_endian));
}

/* Compares with case, so that names in record data keep their spelling. */
static bool is_written_at(const struct dns_builder *builder, size_t at, const uint8_t *name)
{
	for (; *name; at += *name + 1U, name += *name + 1) {
		if (builder->message[at] > DNS_LABEL_MAX)
			at = load_be16(builder->message + at) - POINTER;
		if (builder->message[at] != *name ||
		    memcmp(builder->message + at + 1, name + 1, *name) != 0)
			return false;
	}
	return true;
}

static size_t find_suffix(const struct dns_builder *builder, const uint8_t *name, size_t size)
{
	for (size_t i = 0; i < builder->suffix_count; i++) {
		const struct suffix *suffix = &builder->suffixes[i];

		if (suffix->size == size && is_written_at(builder, suffix->at, name))
			return suffix->at;
	}
	return 0;
}

static void put_name(struct dns_builder *builder, const uint8_t *name)
{
	size_t size = dns_name_size(name);

	for (; *name && builder->compress && !builder->overflowed; name += *name + 1) {
		size_t earlier = find_suffix(builder, name, size);

		if (earlier) {
			put_u16(builder, (uint16_t)(POINTER | earlier));
			return;
		}
		if (builder->suffix_count < SUFFIXES_MAX && builder->size < POINTER_REACH)
			builder->suffixes[builder->suffix_count++] =
				(struct suffix){ (uint16_t)builder->size, (uint16_t)size };
		put(builder, name, *name + 1U);
		size -= *name + 1U;
	}
	put(builder, name, size);
}

void dns_builder_start(struct dns_builder *builder, const struct dns_question *question)
{
	builder->suffix_count = builder->counts[0] = builder->counts[1] = builder->flags = 0;
	builder->overflowed = false;
	builder->compress = question != NULL;
	builder->size = DNS_HEADER_SIZE;
	if (question)
		put_name(builder, question->name);
	else
		builder->size += DNS_NAME_MAX;
	builder->size += 4;
	builder->records_at = builder->size;
}

static void put_data(struct dns_builder *builder, const struct dns_record *record)
{
	const char *layout = dns_rdata_layout(record->type);
	const uint8_t *data = record->data;

	/* Only names and fixed fields come before a name that may be compressed. */
	for (; layout && strchr(layout, 'N'); layout++) {
		if (*layout == 'N') {
			put_name(builder, data);
			data += dns_name_size(data);
		} else {
			put(builder, data, (size_t)(*layout - '0'));
			data += *layout - '0';
		}
	}
	put(builder, data, record->data_size - (size_t)(data - record->data));
}

void dns_builder_add(struct dns_builder *builder, const struct dns_record *record)
{
	static const uint8_t ttl_and_length[6];
	uint8_t owner[DNS_NAME_MAX];

	if (record->name) {
		dns_name_lower(owner, record->name);
		put_name(builder, owner);
	} else {
		put_u16(builder, POINTER | DNS_HEADER_SIZE);
	}
	put_u16(builder, record->type);
	put_u16(builder, DNS_CLASS_IN);

	size_t ttl_at = builder->size;

	put(builder, ttl_and_length, sizeof(ttl_and_length));
	put_data(builder, record);
	if (builder->overflowed)
		return;
	store_be16(builder->message + ttl_at + 4,
		   (uint16_t)(builder->size - ttl_at - sizeof(ttl_and_length)));
	builder->ttl_offsets[builder->counts[0] + builder->counts[1]] =
		(uint16_t)(ttl_at - builder->records_at);
	builder->counts[record->section != DNS_ANSWER]++;
	if (record->type == DNS_TYPE_CNAME)
		builder->flags |= DNS_ANSWER_HAS_ALIAS;
}

static void add_address_of(struct dns_builder *builder, const uint8_t *name, uint16_t type,
			   const struct ip *ip)
{
	/* An AAAA record may hold an IPv4-mapped address, so the type decides the size. */
	uint16_t size = type == DNS_TYPE_A ? 4 : 16;
	struct dns_record record = {
		.name = name, .type = type, .data = ip->bytes + 16 - size, .data_size = size
	};

	dns_builder_add(builder, &record);
}

void dns_builder_add_address(struct dns_builder *builder, const struct ip *ip)
{
	add_address_of(builder, NULL, ip_is_v4(ip) ? DNS_TYPE_A : DNS_TYPE_AAAA, ip);
}

void dns_builder_add_local_soa(struct dns_builder *builder, uint32_t ttl)
{
	static const uint8_t names[] = "\7shardns\7invalid\0"; /* The mailbox is the root. */
	const uint32_t numbers[] = { 1, 3600, 600, 86400, ttl };
	uint8_t data[sizeof(names) + sizeof(numbers)];
	struct dns_record record = { .section = DNS_AUTHORITY,
				     .type = DNS_TYPE_SOA,
				     .data = data,
				     .data_size = sizeof(data) };

	memcpy(data, names, sizeof(names));
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		store_be32(data + sizeof(names) + 4 * i, numbers[i]);
	dns_builder_add(builder, &record);
}

const struct dns_answer *dns_builder_finish(struct dns_builder *builder, unsigned rcode,
					    bool authentic)
{
	struct dns_answer *answer = (struct dns_answer *)builder->result;

	if (builder->overflowed || builder->counts[1] > UINT8_MAX)
		return NULL;
	answer->records_size = (uint16_t)(builder->size - builder->records_at);
	answer->answer_count = builder->counts[0];
	answer->authority_count = (uint8_t)builder->counts[1];
	answer->rcode = (uint8_t)rcode;
	answer->flags = builder->flags | (authentic ? DNS_ANSWER_AUTHENTIC : 0);
	memcpy(answer->data, builder->message + builder->records_at, answer->records_size);
	memcpy(answer->data + answer->records_size, builder->ttl_offsets,
	       sizeof(uint16_t) * ((size_t)builder->counts[0] + builder->counts[1]));
	return answer;
}

void dns_builder_read(struct dns_builder *builder, const struct dns_question *question,
		      const struct dns_answer *answer, struct dns_reader *reader)
{
	dns_reader_init(reader, builder->source,
			dns_answer_to_message(question, answer, 0, builder->source));
}

static bool has_same_addresses(const struct dns_answer *answer, const struct ip *addresses,
			       size_t count)
{
	struct ip held[64]; /* A larger set is taken to differ, which only costs its signatures. */
	size_t held_count = dns_answer_addresses(answer, held, ARRAY_SIZE(held));
	bool same = held_count == count && count < ARRAY_SIZE(held);

	for (size_t i = 0; same && i < count; i++)
		same = ip_is_among(addresses, count, &held[i]) &&
		       ip_is_among(held, count, &addresses[i]);
	return same;
}

const struct dns_answer *dns_builder_with_addresses(struct dns_builder *builder,
						    const struct dns_question *question,
						    const struct dns_answer *answer,
						    const struct ip *addresses, size_t count)
{
	bool same = has_same_addresses(answer, addresses, count), placed = false;
	struct dns_reader reader;
	struct dns_record record;

	dns_builder_read(builder, question, answer, &reader);
	dns_builder_start(builder, question);
	while (dns_reader_next(&reader, &record)) {
		if (record.type == DNS_TYPE_A || record.type == DNS_TYPE_AAAA) {
			for (size_t i = 0; i < count && !placed; i++)
				add_address_of(builder, record.name, record.type, &addresses[i]);
			placed = true;
		} else if (same || !dns_record_signs(&record, question->type)) {
			dns_builder_add(builder, &record);
		}
	}
	return dns_builder_finish(builder, answer->rcode,
				  same && (answer->flags & DNS_ANSWER_AUTHENTIC));
}

const struct dns_answer *dns_builder_with_alias(struct dns_builder *builder,
						const struct dns_question *question,
						const struct dns_question *target,
						const struct dns_answer *answer)
{
	struct dns_record record = { .type = DNS_TYPE_CNAME,
				     .data = target->name,
				     .data_size = target->name_size };
	struct dns_reader reader;

	dns_builder_read(builder, target, answer, &reader);
	dns_builder_start(builder, question);
	dns_builder_add(builder, &record);
	while (dns_reader_next(&reader, &record))
		dns_builder_add(builder, &record);
	return dns_builder_finish(builder, answer->rcode, false);
}
