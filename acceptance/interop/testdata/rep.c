// A stock nanomsg worker. It prints each job, which is a number, and replies with
// that many bytes. Build it with -lnanomsg.
//
//   rep DIAL_URL
#include <nanomsg/nn.h>
#include <nanomsg/reqrep.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
	int rep = nn_socket(AF_SP, NN_REP);
	if (argc != 2 || nn_connect(rep, argv[1]) < 0) return 2;
	for (;;) {
		char job[32] = {0};
		if (nn_recv(rep, job, sizeof job - 1, 0) < 0) return 1;
		puts(job);
		fflush(stdout);
		size_t size = atol(job);
		void *reply = calloc(size + 1, 1);
		if (nn_send(rep, reply, size, 0) < 0) return 1;
		free(reply);
	}
}
