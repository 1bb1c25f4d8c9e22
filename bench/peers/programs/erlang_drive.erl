%% What the Erlang programs have in common: placement, timing and flow control.

-module(erlang_drive).
-export([cores/0, spread/1, place/1, timed/2, stream/6, send_all/2, with_server/2, ask/5]).

-define(BURSTS_IN_FLIGHT, 4).

cores() -> erlang:system_info(schedulers_online).

%% The core of each of `Size` processes: neighbours share one.
spread(Size) -> [N * cores() div Size + 1 || N <- lists:seq(0, Size - 1)].

place(Core) -> [{scheduler, Core} || persistent_term:get(placement) =:= pinned].

%% Runs `Work` in a process on each of the cores listed, and adds up the results.
timed(Cores, Work) ->
    {Micros, Sum} = timer:tc(fun() ->
        Running = [spawn_opt(fun() -> exit({done, Work()}) end, [monitor | place(Core)])
                   || Core <- Cores],
        lists:sum([receive {'DOWN', Ref, _, _, Why} -> {done, N} = Why, N end
                   || {_, Ref} <- Running])
    end),
    [Micros / 1.0e6, Sum].

%% `Make` gives each message. `Receive` is the loop of a sink, which answers `mark` and `total`.
stream(Senders, SinkCores, Count, Burst, Make, Receive) ->
    %% Keeps a long mailbox out of garbage collection, as the efficiency guide advises.
    Sinks = [spawn_opt(Receive, [link, {message_queue_data, off_heap} | place(Core)])
             || Core <- SinkCores],
    Each = Count div Senders div length(Sinks),
    [Seconds, _] = timed(lists:duplicate(Senders, 1),
                         fun() -> source(Sinks, Make, Burst, 0, Each, 0) end),
    [Sink ! {total, self()} || Sink <- Sinks],
    [Seconds, lists:sum([receive {total, Sum} -> Sum end || _ <- Sinks])].

source(_, _, _, Count, Count, 0) ->
    0;
source(Sinks, Make, Burst, Sent, Count, InFlight) when Sent < Count, InFlight < ?BURSTS_IN_FLIGHT ->
    burst(Sinks, Make, Sent, Sent + Burst),
    send_all(Sinks, {mark, self()}),
    source(Sinks, Make, Burst, Sent + Burst, Count, InFlight + 1);
source(Sinks, Make, Burst, Sent, Count, InFlight) ->
    [receive marked -> ok end || _ <- Sinks],
    source(Sinks, Make, Burst, Sent, Count, InFlight - 1).

burst(_, _, End, End) -> ok;
burst(Sinks, Make, I, End) -> send_all(Sinks, Make(I)), burst(Sinks, Make, I + 1, End).

send_all([], _) -> ok;
send_all([Sink | Rest], Message) -> Sink ! Message, send_all(Rest, Message).

%% Times `Work` on the first core, giving it a gen_server on the last.
with_server(Module, Work) ->
    {ok, Server} = gen_server:start(Module, [], [{spawn_opt, place(cores())}]),
    Figures = timed([1], fun() -> Work(Server) end),
    gen_server:stop(Server),
    Figures.

%% Asks `Count` times, with `InFlight` always waiting, and adds up the weights of the answers.
ask(Module, InFlight, Count, Make, Weigh) ->
    with_server(Module, fun(Server) ->
        Request = fun(I) -> gen_server:send_request(Server, Make(I)) end,
        Requests = queue:from_list([Request(I) || I <- lists:seq(0, InFlight - 1)]),
        keep_asking(Request, Weigh, Requests, InFlight, Count, 0)
    end).

keep_asking(Request, Weigh, Requests, Asked, Count, Sum) ->
    case queue:out(Requests) of
        {empty, _} ->
            Sum;
        {{value, Oldest}, Rest} ->
            {reply, Answer} = gen_server:receive_response(Oldest, infinity),
            More = if Asked < Count -> queue:in(Request(Asked), Rest); true -> Rest end,
            keep_asking(Request, Weigh, More, Asked + 1, Count, Sum + Weigh(Answer))
    end.
