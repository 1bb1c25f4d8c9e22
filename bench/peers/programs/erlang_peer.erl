%% The workloads on Erlang, with bare processes, and gen_server for asks.
%%
%% "Cores" are schedulers. Left free, the VM decides where a process runs, and may keep two that
%% talk on one scheduler. Pinned, each process is bound where Troupe puts its actor, by an option
%% of spawn_opt that is not documented. Floors are held against the faster of the two.
%%
%% Reads "PROGRAM COUNT BURST" lines, and answers each with "SECONDS RESULT [BYTES]".

-module(erlang_peer).
-behaviour(gen_server).
-export([main/1, init/1, handle_call/3, handle_cast/2]).

-define(BURSTS_IN_FLIGHT, 4).
-define(SENDERS, 100).
-define(RECEIVERS, 10).
-define(CROWD, 1000).

-record(order, {id, user, side, price, quantity}).

main([Placement]) ->
    persistent_term:put(placement, Placement),
    io:format("ready~n"),
    serve().

serve() ->
    case io:fread("", "~a ~d ~d") of
        {ok, [Program, Count, Burst]} ->
            Figures = run(Program, Count, Burst),
            io:format("~s~n", [lists:join(" ", [io_lib:write(F) || F <- Figures])]),
            serve();
        eof ->
            halt()
    end.

run(stream, Count, Burst) -> stream(1, [cores()], Count, Burst, fun pair/1);
run(fanIn, Count, Burst) -> stream(?SENDERS, [cores()], Count, Burst, fun pair/1);
run(fanOut, Count, Burst) ->
    stream(1, lists:duplicate(?RECEIVERS, cores()), Count, Burst, fun pair/1);
run(broadcast, Count, Burst) -> stream(1, spread(?CROWD), Count, Burst, fun pair/1);
run(records, Count, Burst) ->
    Users = list_to_tuple([<<"user-", (integer_to_binary(N))/binary>>
                           || N <- lists:seq(1000, 1999)]),
    stream(1, [cores()], Count, Burst, fun(I) ->
        #order{id = I, user = element(I rem 1000 + 1, Users),
               side = element(I rem 2 + 1, {<<"buy">>, <<"sell">>}), price = I + 0.5, quantity = 2}
    end);
run(bytes, Count, Burst) ->
    Ones = binary:copy(<<1>>, 65535),
    stream(1, [cores()], Count, Burst, fun(I) -> <<(I rem 8), Ones/binary>> end);
run(pingPong, Count, _) -> ring(2, Count);
run(ring, Count, _) -> ring(?CROWD, Count);
run(ask, Count, InFlight) ->
    {ok, Adder} = gen_server:start(?MODULE, [], [{spawn_opt, place(cores())}]),
    Figures = timed([1], fun() -> ask(Adder, InFlight, Count) end),
    gen_server:stop(Adder),
    Figures;
run(spawn, Count, _) ->
    Running = erlang:system_info(process_count),
    Before = erlang:memory(total),
    [Seconds, _] = timed(spread(cores()), fun() -> spawn_idle(Count div cores()) end),
    [Seconds, erlang:system_info(process_count) - Running, erlang:memory(total) - Before].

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

pair(I) -> {add, I, 1}.

stream(Senders, SinkCores, Count, Burst, Make) ->
    %% Keeps a long mailbox out of garbage collection, as the efficiency guide advises.
    Sinks = [spawn_opt(fun() -> sink(0) end, [link, {message_queue_data, off_heap} | place(Core)])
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

sink(Sum) ->
    receive
        {add, A, B} -> sink(Sum + A + B);
        #order{id = Id, user = User, side = Side, price = Price, quantity = Quantity} ->
            sink(Sum + Id + byte_size(User) + byte_size(Side) + trunc(Price * Quantity));
        <<First, _/binary>> = Block -> sink(Sum + First + binary:last(Block) + byte_size(Block));
        {mark, From} -> From ! marked, sink(Sum);
        {total, From} -> From ! {total, Sum}
    end.

ring(Size, Count) ->
    Judge = self(),
    Stations = [spawn_opt(fun() -> receive {next, Next} -> station(N, Next, Judge) end end,
                          place(Core))
                || {N, Core} <- lists:zip(lists:seq(0, Size - 1), spread(Size))],
    [A ! {next, B} || {A, B} <- lists:zip(Stations, tl(Stations) ++ [hd(Stations)])],
    {Micros, Sum} = timer:tc(fun() ->
        hd(Stations) ! {pass, Count, 0},
        receive {total, Total} -> Total end
    end),
    [exit(Station, kill) || Station <- Stations],
    [Micros / 1.0e6, Sum].

station(Number, Next, Judge) ->
    receive
        {pass, 1, Sum} -> Judge ! {total, Sum + Number};
        {pass, Left, Sum} -> Next ! {pass, Left - 1, Sum + Number}, station(Number, Next, Judge)
    end.

ask(Adder, 1, Count) -> call_each(Adder, Count, 0);
ask(Adder, InFlight, Count) ->
    Requests = [request(Adder, I) || I <- lists:seq(0, InFlight - 1)],
    keep_asking(Adder, queue:from_list(Requests), InFlight, Count, 0).

call_each(_, 0, Sum) -> Sum;
call_each(Adder, Left, Sum) ->
    call_each(Adder, Left - 1, Sum + gen_server:call(Adder, {add, Left - 1, 1})).

request(Adder, I) -> gen_server:send_request(Adder, {add, I, 1}).

keep_asking(Adder, Requests, Asked, Count, Sum) ->
    case queue:out(Requests) of
        {empty, _} ->
            Sum;
        {{value, Oldest}, Rest} ->
            {reply, N} = gen_server:receive_response(Oldest, infinity),
            More = if Asked < Count -> queue:in(request(Adder, Asked), Rest); true -> Rest end,
            keep_asking(Adder, More, Asked + 1, Count, Sum + N)
    end.

spawn_idle(0) -> 0;
spawn_idle(Left) -> spawn(fun() -> receive stop -> ok end end), spawn_idle(Left - 1).

init([]) -> {ok, none}.
handle_call({add, A, B}, _, State) -> {reply, A + B, State}.
handle_cast(_, State) -> {noreply, State}.
