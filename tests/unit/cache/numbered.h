/* Questions and answers that a number stands for. */
#pragma once

#include <stdio.h>

#include "dns/answer.h"

/** Names of many lengths, so that comparisons end in every part of a block. */
static inline struct dns_question numbered_question(unsigned number)
{
	struct dns_question question;
	uint8_t name[DNS_NAME_MAX];
	char text[128];

	snprintf(text, sizeof(text), "%0*u.n%u", (int)(1 + number % 60), 0U, number);
	dns_name_parse(text, name);
	dns_question_init(&question, name, DNS_TYPE_A, 0);
	return question;
}

static inline const struct dns_answer *numbered_answer(unsigned number)
{
	return dns_answer_empty(number % 16);
}
