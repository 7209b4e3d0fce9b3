/* The session: each request is executed once, in order, and none after an unnoticed reset. */
#include "app.h"

#include "board.h"
#include "commands.h"
#include "frame.h"

#define FAULT_COPIES 4 /* a report cannot be asked for again */

static struct {
    bool open;        /* a host has said hello since the reset */
    uint32_t boot_id; /* the first nonce since the reset */
    uint32_t nonce;   /* the latest */

    /* The last request that was taken, and its answer. */
    uint16_t sequence;
    uint32_t crc;
    bool answered;
    reply_kind answer;
    size_t answer_size;

    size_t gathered; /* bytes of arguments that came ahead in parts */
} session;

static void send_reset_cause(reply_kind kind, uint16_t sequence)
{
    const uint8_t cause = (uint8_t)board_last_reset();
    frame_send(kind, sequence, &cause, 1);
}

/* Only the first hello sets the sequence number. A later host carries on from where the last
   one stopped, so no old request can become new again. */
static void greet(frame *hello)
{
    const uint32_t nonce = take_number(&hello->payload, 4);
    if (!session.open) {
        session.open = true;
        session.boot_id = nonce;
        session.sequence = hello->sequence;
    }
    if (nonce != session.nonce) {
        session.nonce = nonce;
        session.gathered = 0;
    }
    uint8_t payload[11];
    writer out = {payload};
    put_number(&out, nonce, 4);
    put_number(&out, PROTOCOL_VERSION, 2);
    put_number(&out, session.boot_id, 4);
    put_number(&out, board_last_reset(), 1);
    frame_send(REPLY_HELLO, session.sequence, payload, sizeof payload);
}

static reply_kind execute(frame *request, writer *out)
{
    const size_t gathered = session.gathered;
    const size_t size = gathered + request->payload.left;
    session.gathered = 0;
    if (size > command_arguments_size) {
        return REPLY_BAD_LENGTH;
    }
    take_bytes(&request->payload, command_arguments + gathered, request->payload.left);
    if (request->kind == COMMAND_PART) {
        session.gathered = size;
        return REPLY_OK;
    }
    reader in = {command_arguments, size};
    return command_execute(request->kind, &in, out);
}

static void serve(frame *request)
{
    if (request->sequence == (uint16_t)(session.sequence + 1U)) {
        writer out = {command_answer};
        session.sequence = request->sequence;
        session.crc = request->crc;
        session.answer = execute(request, &out);
        session.answer_size = (size_t)(out.at - command_answer);
        session.answered = true;
    }
    if (session.answered && request->sequence == session.sequence && request->crc == session.crc) {
        frame_send(session.answer, session.sequence, command_answer, session.answer_size);
    } else {
        frame_send(REPLY_OUT_OF_SEQUENCE, request->sequence, NULL, 0);
    }
}

void app_run(void)
{
    session.open = false;
    session.answered = false;
    session.gathered = 0;
    upload_forget();
    control_start();
    send_reset_cause(REPLY_BOOT, 0);
    for (;;) {
        frame request;
        if (!frame_receive(&request)) {
            frame_send(REPLY_DAMAGED, 0, NULL, 0);
        } else if (request.kind >= REPLY_OK) {
            continue; /* our own echo, which must not start a conversation */
        } else if (request.kind == COMMAND_HELLO && request.payload.left >= 4) {
            greet(&request);
        } else if (!session.open) {
            send_reset_cause(REPLY_RESTARTED, request.sequence);
        } else {
            serve(&request);
        }
    }
}

void app_report_busy(void)
{
    frame_send(REPLY_BUSY, session.sequence, NULL, 0);
}

void app_report_fault(const board_fault *fault)
{
    uint8_t payload[16];
    writer out = {payload};
    put_number(&out, fault->pc, 4);
    put_number(&out, fault->lr, 4);
    put_number(&out, fault->status, 4);
    put_number(&out, fault->address, 4);
    for (int i = 0; i < FAULT_COPIES; i++) {
        frame_send(REPLY_FAULT, 0, payload, sizeof payload);
    }
}
