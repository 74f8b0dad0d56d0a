#include "resolver/message.h"

#include <stdlib.h>

void message_free(void *message)
{
	enum message_kind kind = ((struct message *)message)->kind;

	if (kind == MESSAGE_REQUEST)
		free(((struct request *)message)->resolution.answer);
	else if (kind == MESSAGE_UPDATE)
		free(((struct update_message *)message)->resolution.answer);
	free(message);
}
