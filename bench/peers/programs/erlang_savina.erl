%% Eight programs of the Savina suite (Imam and Sarkar, 2014) on Erlang; troupe_savina/ describes
%% each. They use bare processes, which are faster than gen_server, and the VM places them.

-module(erlang_savina).
-export([run/2]).

-define(THROUGHPUT_WORKERS, 60).
-define(CHAMENEOS, 100).
-define(BIG_ACTORS, 120).
-define(ACCOUNTS, 1000).
-define(PHILOSOPHERS, 20).
-define(DICTIONARY_WORKERS, 20).
-define(WRITE_PERCENT, 10).
-define(KEYS_EACH, 1000).
-define(ANGLE, 37.2).

run(Program, Count) -> erlang_drive:timed([1], fun() -> master(Program, self(), Count) end).

master(throughput, Master, Messages) ->
    Workers = [spawn_flooded(fun() -> cruncher(Master, 0) end) || _ <- ids(?THROUGHPUT_WORKERS)],
    repeat(Messages, fun() -> erlang_drive:send_all(Workers, {work, ?ANGLE}) end),
    erlang_drive:send_all(Workers, total),
    collect(?THROUGHPUT_WORKERS);
master(creation, Master, Actors) ->
    process_flag(message_queue_data, off_heap),
    OneShot = fun() -> receive {work, Angle} -> Master ! {report, compute(Angle)} end end,
    repeat(Actors, fun() -> spawn(OneShot) ! {work, ?ANGLE} end),
    collect(Actors);
master(fibonacci, _, N) ->
    request(N),
    collect(1);
master(chameneos, Mall, Meetings) ->
    [spawn(fun() -> chameneos(Mall, element(I rem 3 + 1, {red, yellow, blue}), 0) end)
     || I <- ids(?CHAMENEOS)],
    mall(Meetings);
master(big, Master, Pings) ->
    All = [spawn(fun() -> pinger(Master, Id, Pings) end) || Id <- ids(?BIG_ACTORS)],
    erlang_drive:send_all(All, {neighbours, list_to_tuple(All)}),
    Sum = collect(?BIG_ACTORS),
    erlang_drive:send_all(All, stop),
    Sum;
master(banking, _, Transfers) ->
    process_flag(message_queue_data, off_heap),
    Accounts = [spawn_flooded(fun() -> account(Number, 0) end) || Number <- ids(?ACCOUNTS)],
    transfer(list_to_tuple(Accounts), Transfers, 1),
    collect(Transfers),
    erlang_drive:send_all(Accounts, {close, self()}),
    collect(?ACCOUNTS);
master(philosophers, Arbitrator, Rounds) ->
    [spawn(fun() -> philosopher(Arbitrator, Seat, Rounds, 0) end) || Seat <- ids(?PHILOSOPHERS)],
    arbitrator(erlang:make_tuple(?PHILOSOPHERS, free), ?PHILOSOPHERS, 0);
master(dictionary, Master, Messages) ->
    Dictionary = spawn(fun() -> dictionary(#{}) end),
    [spawn(fun() -> Master ! {report, access(Dictionary, Id, Messages, Id, 0)} end)
     || Id <- ids(?DICTIONARY_WORKERS)],
    Sum = collect(?DICTIONARY_WORKERS),
    Dictionary ! stop,
    Sum.

%% A mailbox that grows long is kept off the heap, as the efficiency guide advises. Without that,
%% fork-join throughput is several times slower. Short ones are faster on the heap.
spawn_flooded(Loop) -> spawn_opt(Loop, [{message_queue_data, off_heap}]).

ids(Size) -> lists:seq(0, Size - 1).

repeat(0, _) -> ok;
repeat(Times, Do) -> Do(), repeat(Times - 1, Do).

collect(Reports) -> collect(Reports, 0).

collect(0, Sum) -> Sum;
collect(Left, Sum) -> receive {report, Value} -> collect(Left - 1, Sum + Value) end.

%% The generator of savina.ts.
below(Limit, Seed) ->
    Next = (Seed * 1140671485 + 12820163) band 16#ffffff,
    {(Next bsr 8) rem Limit, Next}.

%% Fork-join

compute(Angle) ->
    Sine = math:sin(Angle),
    if Sine * Sine > 0 -> 1; true -> 0 end.

cruncher(Master, Done) ->
    receive
        {work, Angle} -> cruncher(Master, Done + compute(Angle));
        total -> Master ! {report, Done}
    end.

%% Fibonacci

request(N) ->
    Parent = self(),
    spawn(fun() -> receive {request, M} -> Parent ! {report, term(M)} end end) ! {request, N}.

term(N) when N =< 2 -> 1;
term(N) -> request(N - 1), request(N - 2), collect(2).

%% Chameneos

mall(0) ->
    repeat(?CHAMENEOS, fun() -> receive {arrive, Creature, _} -> Creature ! fade end end),
    collect(?CHAMENEOS);
mall(Left) ->
    receive {arrive, First, _} -> ok end,
    receive {arrive, Second, Colour} -> First ! {meet, Second, Colour} end,
    mall(Left - 1).

chameneos(Mall, Colour, Meetings) ->
    Mall ! {arrive, self(), Colour},
    receive
        {meet, Other, Theirs} ->
            Next = complement(Colour, Theirs),
            Other ! {change, Next},
            chameneos(Mall, Next, Meetings + 1);
        {change, Next} -> chameneos(Mall, Next, Meetings + 1);
        fade -> Mall ! {report, Meetings}
    end.

complement(Same, Same) -> Same;
complement(A, B) when A =/= red, B =/= red -> red;
complement(A, B) when A =/= yellow, B =/= yellow -> yellow;
complement(_, _) -> blue.

%% Big

pinger(Master, Id, Pings) ->
    receive {neighbours, All} -> ping(Master, Id, All, Pings, Id, 0) end.

ping(Master, Id, All, 0, Seed, Sum) ->
    Master ! {report, Sum},
    listen(Master, Id, All, 0, Seed, Sum);
ping(Master, Id, All, Left, Seed, Sum) ->
    {Target, Next} = below(?BIG_ACTORS, Seed),
    element(Target + 1, All) ! {ping, Id},
    listen(Master, Id, All, Left, Next, Sum).

listen(Master, Id, All, Left, Seed, Sum) ->
    receive
        {ping, From} ->
            element(From + 1, All) ! {pong, Id},
            listen(Master, Id, All, Left, Seed, Sum);
        {pong, From} -> ping(Master, Id, All, Left - 1, Seed, Sum + From);
        stop -> ok
    end.

%% Banking

transfer(_, 0, _) -> ok;
transfer(Accounts, Left, Seed0) ->
    {From, Seed1} = below(?ACCOUNTS * 8 div 10, Seed0),
    {Gap, Seed2} = below(?ACCOUNTS - From - 1, Seed1),
    {Amount, Seed3} = below(1000, Seed2),
    element(From + 1, Accounts) ! {transfer, self(), element(From + Gap + 2, Accounts), Amount + 1},
    transfer(Accounts, Left - 1, Seed3).

account(Number, Balance) ->
    receive
        {transfer, Teller, Payee, Amount} ->
            %% A fresh reference lets the receive skip the mail that is already waiting.
            Ref = make_ref(),
            Payee ! {deposit, self(), Ref, Amount},
            receive {Ref, ok} -> Teller ! {report, 1} end,
            account(Number, Balance - Amount);
        {deposit, Payer, Ref, Amount} ->
            Payer ! {Ref, ok},
            account(Number, Balance + Amount);
        {close, Teller} ->
            Teller ! {report, Balance * Number}
    end.

%% Philosophers

arbitrator(_, 0, Meals) -> Meals;
arbitrator(Forks, Seated, Meals) ->
    receive
        {hungry, Philosopher, Seat} ->
            case {element(left(Seat), Forks), element(right(Seat), Forks)} of
                {free, free} ->
                    Philosopher ! eat,
                    arbitrator(set_forks(Seat, Forks, taken), Seated, Meals);
                _ ->
                    Philosopher ! denied,
                    arbitrator(Forks, Seated, Meals)
            end;
        {done, Seat} -> arbitrator(set_forks(Seat, Forks, free), Seated, Meals);
        {leave, Eaten} -> arbitrator(Forks, Seated - 1, Meals + Eaten)
    end.

left(Seat) -> Seat + 1.
right(Seat) -> (Seat + 1) rem ?PHILOSOPHERS + 1.

set_forks(Seat, Forks, State) ->
    setelement(left(Seat), setelement(right(Seat), Forks, State), State).

philosopher(Arbitrator, _, Rounds, Rounds) -> Arbitrator ! {leave, Rounds};
philosopher(Arbitrator, Seat, Rounds, Meals) ->
    Arbitrator ! {hungry, self(), Seat},
    receive
        denied -> philosopher(Arbitrator, Seat, Rounds, Meals);
        eat -> Arbitrator ! {done, Seat}, philosopher(Arbitrator, Seat, Rounds, Meals + 1)
    end.

%% Concurrent dictionary

dictionary(Entries) ->
    receive
        {read, From, Key} -> From ! {value, maps:get(Key, Entries, 0)}, dictionary(Entries);
        {write, From, Key, Value} -> From ! {value, Value}, dictionary(Entries#{Key => Value});
        stop -> ok
    end.

access(_, _, 0, _, Sum) -> Sum;
access(Dictionary, Id, Left, Seed0, Sum) ->
    {Index, Seed1} = below(?KEYS_EACH, Seed0),
    {Percentile, Seed2} = below(100, Seed1),
    Key = Index * ?DICTIONARY_WORKERS + Id,
    Dictionary ! if Percentile < ?WRITE_PERCENT -> {write, self(), Key, Left};
                    true -> {read, self(), Key}
                 end,
    receive {value, Value} -> access(Dictionary, Id, Left - 1, Seed2, Sum + Value) end.
